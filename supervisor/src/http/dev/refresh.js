// Reloads the page when a file of the project is saved, or shows why the save did not go live.
{
  const RETRY_MS = 500;
  const root = document.documentElement;
  const loaded = document.currentScript?.dataset.revision;

  const banner = document.createElement("pre");
  banner.id = "rex-error";
  banner.style.cssText =
    "position:fixed;inset:auto 0 0;z-index:2147483647;margin:0;padding:1rem;max-height:50vh;" +
    "overflow:auto;background:#4a1210;color:#fff;font:14px/1.5 ui-monospace,monospace";

  /** @param {MessageEvent<string>} event */
  const onRevision = (event) => {
    /** @type {{id: string, error: string | null}} */
    const latest = JSON.parse(event.data);
    if (latest.id === loaded) {
      root.dataset.rexRefresh = "on";
    } else if (latest.error === null) {
      location.reload();
    } else {
      banner.textContent = latest.error;
      document.body.append(banner);
    }
  };

  // A browser puts off each WebSocket for longer after one has failed, so a fetch finds out when
  // the server is back.
  const reconnect = () => {
    root.dataset.rexRefresh = "off";
    setTimeout(() => fetch("/.rex/refresh.js").then(connect, reconnect), RETRY_MS);
  };

  const connect = () => {
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}/.rex/changes`);
    socket.addEventListener("message", onRevision);
    socket.addEventListener("close", reconnect);
  };

  // Pieces of HTML that the page loads later have this script too.
  if (root.dataset.rexRefresh === undefined) {
    root.dataset.rexRefresh = "off";
    connect();
  }
}
