// How each Bun peer listens, so that all of them race on the same terms.

/** Several processes share the port that the harness gives. */
export const LISTENING = { hostname: "127.0.0.1", port: Number(Bun.env.PORT), reusePort: true, development: false };
