// The benchmark's job routes on BullMQ. One of these runs for each core.

import { Queue, Worker } from "bullmq";
import { Redis } from "ioredis";
import { LISTENING } from "./listening.js";

const connection = new Redis(String(Bun.env.REDIS_URL), { maxRetriesPerRequest: null });
const queue = new Queue("count", { connection, defaultJobOptions: { removeOnComplete: true } });
const worker = new Worker("count", () => connection.incr("jobs-done"), {
  connection,
  concurrency: Number(Bun.env.CONCURRENCY),
});
await worker.waitUntilReady();

Bun.serve({
  ...LISTENING,
  routes: {
    "/enqueue": async (request) => {
      const length = Number(new URL(request.url).searchParams.get("count"));
      await queue.addBulk(Array.from({ length }, (_, n) => ({ name: "count", data: { n } })));
      return Response.json({ ok: true });
    },
    "/jobs-done": async () => Response.json(Number(await connection.get("jobs-done"))),
  },
});
