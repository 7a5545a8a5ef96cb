// The page's connection to a running lab: its events in, actions out.

import { newRun } from "cdsma/services.js";

const token = new URLSearchParams(location.search).get("token");

async function call(path, body) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const request = body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers };
  const response = await fetch(path, request).catch(() => {
    throw new Error("The lab cannot be reached.");
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok)
    throw new Error(answer.error ?? `The lab answered with status ${response.status}.`);
  return answer;
}

export class Lab {
  run = null;
  /** "connecting", "live", "lost" or "ended". */
  connection = "connecting";
  /** How many actions have been sent and not yet answered. */
  pending = 0;
  refusals = 0;

  constructor(onChange, onProblem) {
    this.onChange = onChange;
    this.onProblem = onProblem;
    const stream = new EventSource(`api/events?token=${encodeURIComponent(token)}`);
    const become = (connection) => {
      this.connection = connection;
      onChange();
    };
    // Every connection starts with `begin`, so one that was lost needs no patching up.
    stream.onmessage = ({ data }) => {
      const event = JSON.parse(data);
      if (event.type === "begin") this.run = newRun(event, this.run?.network);
      else this.run?.take(event);
      become("live");
    };
    stream.onerror = () => become(stream.readyState === EventSource.CLOSED ? "ended" : "lost");
    stream.addEventListener("end", () => {
      stream.close();
      become("ended");
    });
  }

  /** Apply actions in order. One that is refused is reported, and the rest still go. */
  async act(...actions) {
    this.pending += 1;
    for (const action of actions) {
      await call("api/actions", action).catch((error) => {
        this.refusals += 1;
        this.onProblem(error.message);
      });
    }
    this.pending -= 1;
    this.onChange();
  }

  toggleLink(link) {
    this.act({
      do: this.run.view().world?.cut.has(link) ? "restore-link" : "cut-link",
      a: link.a,
      b: link.b,
    });
  }

  inspect(id) {
    return call(`api/node?name=${encodeURIComponent(id)}`);
  }
}
