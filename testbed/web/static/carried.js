// The last move of the server's process: the bytes that it carried, and its pause by step.

import { html, say } from "cdsma/dom.js";
import { figure, megabytes } from "cdsma/format.js";

export class CarriedCard {
  #title = html("h2");
  #value = html("p", { class: "value" });
  #bar = html("div", { class: "pause" });
  #steps = html("ul");
  #shown;
  element = html(
    "section",
    { class: "card carried" },
    html("header", {}, this.#title, this.#value),
    this.#bar,
    this.#steps,
  );

  show(move) {
    if (move === this.#shown) return;
    this.#shown = move;
    say(this.#title, move?.error ? "Move undone" : "Last move");
    const totals = move
      ? [html("b", {}, megabytes(move.bytes)), " MB, ", html("b", {}, figure(move.pause_ms)), " ms"]
      : ["none yet"];
    this.#value.replaceChildren(...totals);
    const steps = Object.entries(move?.steps_ms ?? {});
    this.#bar.replaceChildren(
      ...steps.map(([step, ms]) => {
        const part = html("i", { class: step });
        part.style.flex = `${ms} 0 0`;
        return part;
      }),
    );
    this.#steps.replaceChildren(
      ...steps.map(([step, ms]) =>
        html("li", {}, html("i", { class: step }), step, " ", html("span", {}, `${figure(ms)} ms`)),
      ),
    );
  }
}
