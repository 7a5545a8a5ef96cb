// From a scene's coordinates to pixels: fitted to an element, then zoomed and dragged by the user.

import { rem } from "cdsma/dom.js";

const DEEPEST_ZOOM = 16;
const WIDEST_STRETCH = 1.9;
const DRAG_PIXELS = 5;

export class Viewport {
  width = 0;
  height = 0;
  zoom = 1;
  /** Whether the last press of the pointer was a drag, and so no click. */
  dragged = false;
  /** How much wider than high a unit of the scene is drawn. */
  stretch = 1;
  #fit = 1;

  constructor(element, scene, onChange) {
    this.scene = scene;
    this.centre = [scene.width / 2, scene.height / 2];
    this.onChange = onChange;
    new ResizeObserver(() => this.#resize(element)).observe(element);
    const zoom = (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-Math.max(-100, Math.min(100, event.deltaY)) / 400), this.at(event));
    };
    element.addEventListener("wheel", zoom, { passive: false });
    this.#followDrags(element);
    this.element = element;
  }

  get scale() {
    return this.#fit * this.zoom;
  }

  toPixels([x, y]) {
    return [
      this.width / 2 + (x - this.centre[0]) * this.scale * this.stretch,
      this.height / 2 + (y - this.centre[1]) * this.scale,
    ];
  }

  at(pointerEvent) {
    const box = this.element.getBoundingClientRect();
    return [pointerEvent.clientX - box.left, pointerEvent.clientY - box.top];
  }

  shows([x, y]) {
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  /** Zoom, keeping the pixel (x, y) where it is. */
  zoomBy(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const before = this.scale;
    this.zoom = Math.max(1, Math.min(DEEPEST_ZOOM, this.zoom * factor));
    const growth = this.scale / before - 1;
    this.panBy((x - this.width / 2) * growth, (y - this.height / 2) * growth);
  }

  panBy(dx, dy) {
    const within = (value, size) => {
      const edge = size / 2 / this.zoom;
      return Math.max(edge, Math.min(size - edge, value));
    };
    this.centre = [
      within(this.centre[0] + dx / this.scale / this.stretch, this.scene.width),
      within(this.centre[1] + dy / this.scale, this.scene.height),
    ];
    this.onChange();
  }

  #resize(element) {
    [this.width, this.height] = [element.clientWidth, element.clientHeight];
    const room = (pixels, margin) => Math.max(pixels - 2 * margin * rem(), pixels / 2);
    const across = room(this.width, 3) / Math.max(this.scene.width, 1);
    this.#fit = Math.min(across, room(this.height, 2) / Math.max(this.scene.height, 1));
    this.stretch = this.scene.elastic ? Math.min(across / this.#fit, WIDEST_STRETCH) : 1;
    this.onChange();
  }

  #followDrags(element) {
    let last = null;
    element.addEventListener("pointerdown", (event) => {
      last = this.at(event);
      this.dragged = false;
    });
    element.addEventListener("pointermove", (event) => {
      if (!event.buttons) last = null;
      if (!last || this.zoom === 1) return;
      const now = this.at(event);
      const [dx, dy] = [last[0] - now[0], last[1] - now[1]];
      if (!this.dragged && Math.hypot(dx, dy) < DRAG_PIXELS) return;
      this.dragged = true;
      last = now;
      this.panBy(dx, dy);
    });
  }
}
