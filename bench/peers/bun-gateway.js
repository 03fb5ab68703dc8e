// The gateway of `streams-site/` on Bun. A direct stream is its fastest way to write.

import { readEvents } from "../load/events.js";
import { LISTENING } from "./listening.js";

const UPSTREAM = String(Bun.env.UPSTREAM);
const headers = { "content-type": "text/event-stream", "cache-control": "no-cache" };

Bun.serve({
  ...LISTENING,
  routes: {
    "/chat": async (request) => {
      const asked = { method: "POST", body: await request.text(), signal: request.signal };
      const { status, body } = await fetch(UPSTREAM, asked);
      if (status !== 200 || !body) return new Response(null, { status: 502 });
      const changed = new ReadableStream({
        type: "direct",
        async pull(stream) {
          await readEvents(body, (tokens) => {
            for (const token of tokens) stream.write(`data: ${token.toUpperCase()}\n\n`);
            stream.flush();
          });
          stream.close();
        },
      });
      return new Response(changed, { headers });
    },
  },
});
