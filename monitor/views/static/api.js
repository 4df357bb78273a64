// Talking to the service.

const PATIENCE = 5000;

export class Refusal extends Error {
  constructor(status, body) {
    const detail = body?.detail ?? body?.message ?? `The service answered ${status}`;
    const faults = Array.isArray(detail) && detail.map(({ loc, msg }) => `${loc.at(-1)}: ${msg.replace("Value error, ", "")}`);
    super(faults ? faults.join("; ") : detail);
    this.status = status;
  }
}

async function ask(path, options) {
  // Against the address without its user and password, which fetch would refuse.
  const response = await fetch(new URL(path, location.origin + location.pathname), options);
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => null));
  return response.json();
}

export function get(path, patience = PATIENCE) {
  return ask(path, { signal: AbortSignal.timeout(patience) });
}

export function post(path, body) {
  return ask(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

/** Runs `work` again and again, one at a time, and rests longer after a round that was slow. */
export function repeat(work, pause) {
  let timer, running, again, stopped;
  async function round() {
    clearTimeout(timer);
    if (running || stopped) return void (again = true);
    const began = performance.now();
    [running, again] = [true, false];
    try {
      await work(() => stopped);
    } finally {
      running = false;
      if (!stopped) timer = setTimeout(round, again ? 0 : Math.max(pause, Math.min(2 * (performance.now() - began), 3 * pause)));
    }
  }
  round();
  return { now: round, stop: () => void ((stopped = true), clearTimeout(timer)) };
}
