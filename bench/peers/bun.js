// The benchmark's site on Bun. One of these runs for each core.

import { readFileSync } from "node:fs";
import Mustache from "mustache";
import { dataRoutes } from "./bun-data.js";
import { health } from "./health.js";
import { LISTENING } from "./listening.js";

const content = `${Bun.env.ROUTES}/_content`;
const HTML = { "content-type": "text/html; charset=utf-8" };

// Files are read once. As in Rex, the page is rendered for each request.
const layout = readFileSync(`${content}/layout.html`, "utf8");
const sources = new Map(
  [...new Bun.Glob("*.md").scanSync(content)].map((name) => [name, readFileSync(`${content}/${name}`, "utf8")]),
);

/**
 * @param {Bun.BunRequest<"/articles/:slug">} request
 * @returns {Response}
 */
function article({ params }) {
  const source = sources.get(`${params.slug}.md`);
  if (source === undefined) return new Response("No such article", { status: 404 });
  const page = Mustache.render(layout, { title: params.slug, content: Bun.markdown.html(source) });
  return new Response(page, { headers: HTML });
}

/**
 * @param {Request} request
 * @returns {Promise<Response>}
 */
async function totals(request) {
  /** @type {Record<string, number>} */
  const sums = Object.create(null);
  for (const { region, cents } of /** @type {{region: string, cents: number}[]} */ (await request.json())) {
    sums[region] = (sums[region] ?? 0) + cents;
  }
  return Response.json(sums);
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
  let rows = "";
  for (let n = 1; n <= 100; n += 1) {
    rows += `<tr><td>${n}</td><td>${escape(`Tom & Jerry <${n}>`)}</td><td>${escape('say "hi"')}</td></tr>`;
  }
  return new Response(`<table>${rows}</table>`, { headers: HTML });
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
  ...LISTENING,
  routes: {
    ...dataRoutes,
    "/app/health": health,
    "/articles/:slug": article,
    "/orders": orders,
    "/totals": totals,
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
