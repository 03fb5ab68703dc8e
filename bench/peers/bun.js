// The benchmark's site on Bun. One of these runs for each core.

import { readFileSync } from "node:fs";
import Mustache from "mustache";
import { dataRoutes } from "./bun-data.js";
import { health } from "./health.js";

const content = `${Bun.env.ROUTES}/_content`;
const HTML = { "content-type": "text/html; charset=utf-8" };

/**
 * Reads synchronously: for small files that is faster than a trip to the thread pool.
 * @param {Bun.BunRequest<"/articles/:slug">} request
 * @returns {Response}
 */
function article({ params }) {
  if (params.slug.includes("/")) return new Response("No such article", { status: 404 });
  const source = readFileSync(`${content}/${params.slug}.md`, "utf8");
  const layout = readFileSync(`${content}/layout.html`, "utf8");
  const page = Mustache.render(layout, { title: params.slug, content: Bun.markdown.html(source) });
  return new Response(page, { headers: HTML });
}

/**
 * @param {Request} request
 * @returns {Promise<Response>}
 */
async function orders(request) {
  const body = /** @type {{orders: {status: string, total: number}[]}} */ (await request.json());
  return Response.json({ orders: body.orders.filter((order) => order.status === "open" && order.total > 50) });
}

/** @returns {Response} */
function table() {
  const escape = Bun.escapeHTML;
  const rows = Array.from({ length: 100 }, (_, index) => {
    const n = index + 1;
    return `<tr><td>${escape(n)}</td><td>${escape(`Tom & Jerry <${n}>`)}</td><td>${escape('say "hi"')}</td></tr>`;
  });
  return new Response(`<table>${rows.join("")}</table>`, { headers: HTML });
}

/**
 * @param {boolean} inRoom Whether its messages go to the whole room, rather than back to it.
 * @returns {(request: Request, server: Bun.Server<boolean>) => Response | undefined}
 */
function socket(inRoom) {
  return (request, server) =>
    server.upgrade(request, { data: inRoom }) ? undefined : new Response(null, { status: 426 });
}

/** @type {Bun.Server<boolean>} */
const server = Bun.serve({
  hostname: "127.0.0.1",
  port: Number(Bun.env.PORT),
  reusePort: true,
  development: false,
  routes: {
    ...dataRoutes,
    "/app/health": health,
    "/articles/:slug": article,
    "/orders": orders,
    "/table": table,
    "/echo": socket(false),
    "/room": socket(true),
  },
  websocket: {
    open(/** @type {Bun.ServerWebSocket<boolean>} */ client) {
      if (client.data) client.subscribe("room");
    },
    message(client, data) {
      if (client.data) server.publish("room", data);
      else client.send(data);
    },
  },
});
