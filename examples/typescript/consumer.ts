// Print each boiler's newest forecast, and every alert. Usage: node out/consumer.js [URL]

import { EventSource } from "eventsource";
import type { Alert } from "./types/alert.js";
import type { Forecast } from "./types/forecast.js";

const url = process.argv[2] ?? "http://127.0.0.1:8555";

// EventSource connects again by itself, with the last alert's id. But it would give up at the 503 of a daemon that is starting.
const patiently: typeof fetch = async (...request) => {
  const response = await fetch(...request);
  if (response.status === 503) throw new Error("the daemon is starting");
  return response;
};
const stream = new EventSource(`${url}/api/stream?match=boiler/*&latest=true`, { fetch: patiently });

stream.addEventListener("forecast", ({ data }) => {
  const message: Forecast = JSON.parse(data);
  console.log(`${message.series} ${message.seq}: next ${message.forecast[0].toFixed(2)}`);
});
stream.addEventListener("alert", ({ data }) => {
  const alert: Alert = JSON.parse(data);
  console.log("alert:", alert.summary);
});
stream.addEventListener("lost", () => console.log("some alerts were lost"));
setInterval(() => {}, 60000); // Its wait between tries would not keep Node running.
