// What was typed and is not yet confirmed by the server. It outlives a reload of the page.

/** @typedef {{key: string, text: string}} Draft */

export class Outbox {
  /** @type {Draft[]} */
  drafts;
  #name;
  #list;

  /**
   * @param {string} name tells the outboxes of one tab apart
   * @param {HTMLElement} list shows the drafts
   */
  constructor(name, list) {
    this.#name = `outbox:${name}`;
    this.#list = list;
    this.drafts = JSON.parse(sessionStorage.getItem(this.#name) ?? "[]");
    this.#save();
  }

  /**
   * The key lets the server store a draft once, however often it is sent.
   * @param {string} text
   * @returns {Draft}
   */
  add(text) {
    const random = crypto.getRandomValues(new Uint8Array(16));
    const draft = { key: Array.from(random, (byte) => byte.toString(16).padStart(2, "0")).join(""), text };
    this.drafts.push(draft);
    this.#save();
    return draft;
  }

  /**
   * @param {string | undefined} key
   * @returns {Draft | undefined}
   */
  take(key) {
    const index = this.drafts.findIndex((draft) => draft.key === key);
    if (index < 0) return undefined;
    const [draft] = this.drafts.splice(index, 1);
    this.#save();
    return draft;
  }

  #save() {
    sessionStorage.setItem(this.#name, JSON.stringify(this.drafts));
    const items = this.drafts.map(({ text }) => Object.assign(document.createElement("li"), { textContent: text }));
    this.#list.replaceChildren(...items);
  }
}
