// The benchmark's site on Bun. One of these runs for each core.

import { readFileSync } from "node:fs";
import { marked } from "marked";
import Mustache from "mustache";
import { health } from "./health.js";

const content = `${Bun.env.ROUTES}/_content`;

/**
 * Reads synchronously: for small files that is faster than a trip to the thread pool.
 * @param {Bun.BunRequest<"/articles/:slug">} request
 * @returns {Response}
 */
function article({ params }) {
  if (params.slug.includes("/")) return new Response("No such article", { status: 404 });
  const source = readFileSync(`${content}/${params.slug}.md`, "utf8");
  const layout = readFileSync(`${content}/layout.html`, "utf8");
  const page = Mustache.render(layout, { title: params.slug, content: marked.parse(source) });
  return new Response(page, { headers: { "content-type": "text/html; charset=utf-8" } });
}

/**
 * `Bun.redis` connects to `REDIS_URL`, and pipelines concurrent calls.
 * @param {Bun.BunRequest<"/users/:id">} request
 * @returns {Promise<Response>}
 */
async function user({ params }) {
  const text = await Bun.redis.get(`rex:user:${params.id}`);
  return text === null ? new Response("No such user", { status: 404 }) : Response.json(JSON.parse(text));
}

Bun.serve({
  hostname: "127.0.0.1",
  port: Number(Bun.env.PORT),
  reusePort: true,
  development: false,
  routes: { "/app/health": health, "/articles/:slug": article, "/users/:id": user },
});
