// Stands in for a language model. It answers `{events, pause}` with that many server-sent events,
// `pause` milliseconds apart. Each has its number, and the time at which it was sent.

Bun.serve({
  hostname: "127.0.0.1",
  port: Number(Bun.env.PORT),
  development: false,
  async fetch(request) {
    const { events, pause } = /** @type {{events: number, pause: number}} */ (await request.json());
    const body = new ReadableStream({
      type: "direct",
      async pull(stream) {
        const began = performance.now();
        for (let number = 1; number <= events; number += 1) {
          await Bun.sleep(began + number * pause - performance.now());
          stream.write(`data: token ${number} ${performance.timeOrigin + performance.now()}\n\n`);
          await stream.flush();
        }
        stream.close();
      },
    });
    return new Response(body, { headers: { "content-type": "text/event-stream" } });
  },
});
