// What sections are made of. Every value becomes text, and never markup.

/** @typedef {Node | string} Child */
/** @typedef {"good" | "wary" | "bad"} Tone */

/**
 * @param {string} name a tag, and then any classes, as in "span.badge"
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function element(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const made = document.createElement(tag);
  if (classes.length > 0) made.classList.add(...classes);
  made.append(...children);
  return made;
}

/** @type {(tone: Tone, text: string) => HTMLElement} */
export const badge = (tone, text) => element(`span.badge.${tone}`, text);

/** @type {(href: string, ...children: Child[]) => HTMLElement} */
export const link = (href, ...children) => Object.assign(element("a", ...children), { href });

/** @type {(site: string, name: string) => string} */
export const inSite = (site, name) => [site, name || "(no route)"].filter(Boolean).join(": ");

/** @type {(text: string) => HTMLElement} */
export const empty = (text) => element("p.empty", text);

/** @type {(figures: Record<string, string | number>, isBad?: (name: string) => boolean) => HTMLElement} */
export const tiles = (figures, isBad = () => false) =>
  element(
    "dl",
    ...Object.entries(figures).map(([name, value]) => {
      const kind = value === 0 || value === "–" ? "dd.zero" : isBad(name) ? "dd.bad" : "dd";
      return element("div", element("dt", name), element(kind, typeof value === "number" ? count(value) : value));
    }),
  );

/** @type {(headings: string[], rows: (Child | number)[][], ifEmpty?: string) => HTMLElement} */
export const table = (headings, rows, ifEmpty = "None.") => {
  if (rows.length === 0) return empty(ifEmpty);
  /** @type {(tag: string, cells: (Child | number)[]) => HTMLElement} */
  const row = (tag, cells) => element("tr", ...cells.map((it) => element(tag, typeof it === "number" ? count(it) : it)));
  return element("table", row("th", headings), ...rows.map((cells) => row("td", cells)));
};

/**
 * For rows with a long text, which a table can't fit on a phone. The last part of `head` goes to the right.
 * @type {(rows: {head: Child[], text: string, foot?: Child[]}[], ifEmpty: string) => HTMLElement}
 */
export const entries = (rows, ifEmpty) => {
  if (rows.length === 0) return empty(ifEmpty);
  const items = rows.map(({ head, text, foot }) =>
    element("li", element("div", ...head), element("p", text), ...(foot ? [element("div", ...foot)] : [])),
  );
  return element("ol", ...items);
};

/** @type {(share: number) => string} */
export const percent = (share) => `${(100 * share || 0).toFixed(1)}%`;

/** @type {(used: number, limit: number) => HTMLElement} */
export const gauge = (used, limit) => {
  const made = element("div.gauge");
  made.style.setProperty("--used", percent(used / limit));
  return made;
};

/** @type {(steps: {all: number, failed: number}[]) => HTMLElement} */
export const bars = (steps) => {
  const most = Math.max(1, ...steps.map((step) => step.all));
  const made = steps.map(({ all, failed }) => {
    const bar = element("i");
    bar.style.height = percent(all / most);
    bar.style.setProperty("--failed", percent(failed / all));
    return bar;
  });
  return element("div.bars", ...made);
};

/** @type {(amount: number) => string} */
export const count = (amount) =>
  amount.toLocaleString(undefined, amount < 100_000 ? {} : { notation: "compact", maximumSignificantDigits: 3 });

/** @type {(ms: number) => string} */
export const duration = (ms) => {
  if (ms >= 172_800_000) return `${Math.round(ms / 86_400_000)} days`;
  if (ms >= 7_200_000) return `${Math.round(ms / 3_600_000)} h`;
  if (ms >= 120_000) return `${Math.round(ms / 60_000)} min`;
  if (ms >= 1000) return `${Number((ms / 1000).toPrecision(3))} s`;
  return `${Number(ms.toPrecision(3))} ms`;
};

/** @type {(ms: number) => string} */
export const moment = (ms) => {
  const isToday = new Date(ms).toDateString() === new Date().toDateString();
  return new Date(ms).toLocaleString(undefined, isToday ? { timeStyle: "medium" } : { dateStyle: "medium", timeStyle: "short" });
};

/** @type {(bytes: number) => string} */
export const mebibytes = (bytes) => `${Number((bytes / 2 ** 20).toFixed(1)).toLocaleString()} MiB`;
