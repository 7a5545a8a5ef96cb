// The only thing that is drawn on every frame: requests flowing along links, the advertisement's
// wave and the candidates' pings. It shows directions, not single packets.

import { calm, html, rem } from "cdsma/dom.js";

const MOST_FLOWS = 220;
const WAVE_SECONDS = 1.6;

export class Motion {
  element = html("canvas", { "aria-hidden": "true" });
  /** Each {from, to, width}, in pixels. */
  #flows = [];
  /** Each {from, to, start, end}: a message under way during that part of each period. */
  #messages = [];
  #since = 0;
  #seconds = 0;
  #lastFrame = null;
  #frame = null;
  #paused = false;
  #unit = 16;

  resize(width, height) {
    const density = Math.min(devicePixelRatio, 2);
    Object.assign(this.element, { width: width * density, height: height * density });
    this.element.getContext("2d").scale(density, density);
    this.#unit = rem();
    this.colour = getComputedStyle(document.body).getPropertyValue("--candidate");
  }

  showFlows(flows) {
    this.#flows = flows.sort((a, b) => b.width - a.width).slice(0, MOST_FLOWS);
    this.#wake();
  }

  showMessages(messages, restart) {
    this.#messages = messages;
    // Paused, it shows the messages under way rather than about to leave.
    if (restart) this.#since = this.#seconds - (this.#paused ? 0.3 * WAVE_SECONDS : 0);
    this.#wake();
  }

  pause(paused) {
    this.#paused = paused;
    this.#wake();
  }

  #wake() {
    this.#frame ??= requestAnimationFrame((time) => this.#draw(time));
  }

  #draw(time) {
    this.#frame = null;
    const context = this.element.getContext("2d");
    context.clearRect(0, 0, this.element.width, this.element.height);
    const moving = !this.#paused && !calm.matches;
    if (moving && this.#lastFrame !== null) this.#seconds += (time - this.#lastFrame) / 1000;
    this.#drawFlows(context);
    if (!calm.matches) this.#drawMessages(context);
    const goOn = moving && this.#flows.length + this.#messages.length > 0;
    this.#lastFrame = goOn ? time : null;
    if (goOn) this.#wake();
  }

  /** Chevrons, so that a still picture shows the direction too. */
  #drawFlows(context) {
    const spacing = 1.4 * this.#unit;
    const offset = (this.#seconds * 2 * this.#unit) % spacing;
    context.strokeStyle = "#ffffffd0";
    for (const { from, to, width } of this.#flows) {
      const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
      const [dx, dy] = [(to[0] - from[0]) / length, (to[1] - from[1]) / length];
      const [ax, ay] = [dx * width * 0.3, dy * width * 0.3];
      context.lineWidth = 0.07 * this.#unit + 0.06 * width;
      context.beginPath();
      for (let along = offset; along < length; along += spacing) {
        const [x, y] = [from[0] + dx * along, from[1] + dy * along];
        context.moveTo(x - ax - ay, y - ay + ax);
        context.lineTo(x, y);
        context.lineTo(x - ax + ay, y - ay - ax);
      }
      context.stroke();
    }
  }

  #drawMessages(context) {
    const now = ((this.#seconds - this.#since) / WAVE_SECONDS) % 1;
    const radius = this.#unit * (this.#messages.length > 300 ? 0.15 : 0.28);
    context.fillStyle = this.colour;
    for (const { from, to, start, end } of this.#messages) {
      const part = (now - start) / (end - start);
      if (part < 0 || part > 1) continue;
      context.beginPath();
      context.arc(
        from[0] + (to[0] - from[0]) * part,
        from[1] + (to[1] - from[1]) * part,
        radius,
        0,
        7,
      );
      context.fill();
    }
  }
}
