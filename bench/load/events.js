// Reads server-sent events, for the gateway on Bun and for its client.

/**
 * Takes only what `peers/model.js` and the gateways write: lines that end in LF.
 * @param {ReadableStream<Uint8Array>} body
 * @param {(data: string[]) => void} take Gets the data of the events that have come together.
 * @returns {Promise<void>}
 */
export async function readEvents(body, take) {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of body) {
    const events = (rest + decoder.decode(chunk, { stream: true })).split("\n\n");
    rest = events.pop() ?? "";
    take(events.filter((event) => event.startsWith("data: ")).map((event) => event.slice(6)));
  }
}
