// Send a made-up temperature, ten times a second. Usage: node out/feed.js [COUNT [URL]]

import { randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import type { Observation } from "./types/observation.js";

const [count, url] = [Number(process.argv[2] ?? 600), process.argv[3] ?? "http://127.0.0.1:8555"];
const producer = randomUUID();

// A batch that is sent again under the same number is applied only once.
async function send(batch: number, observations: Observation[]): Promise<void> {
  for (; ; await pause(500)) {
    try {
      const request = { method: "POST", body: JSON.stringify(observations), signal: AbortSignal.timeout(10000) };
      const response = await fetch(`${url}/api/observations?producer=${producer}&batch=${batch}`, request);
      const reply = await response.text();
      if (response.status === 503) continue;
      if (!response.ok || JSON.parse(reply).rejected.length) console.error("rejected:", reply);
      return;
    } catch {
      console.error("the daemon is away");
    }
  }
}

const start = 60 * (Math.floor(Date.now() / 60000) - count);
for (let minute = 0; minute < count; minute++) {
  await send(minute, [{ series: "boiler/temp", time: start + 60 * minute, value: 70 + Math.sin(minute / 5) }]);
  await pause(100);
}
