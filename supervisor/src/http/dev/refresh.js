// Reloads the page when a file of the project is saved, or shows why the save did not go live.
{
  const banner = document.createElement("pre");
  banner.id = "rex-error";
  banner.style.cssText =
    "position:fixed;inset:auto 0 0;z-index:2147483647;margin:0;padding:1rem;max-height:50vh;" +
    "overflow:auto;background:#4a1210;color:#fff;font:14px/1.5 ui-monospace,monospace";

  const changes = new EventSource("/.rex/changes");
  changes.addEventListener("open", () => {
    document.documentElement.dataset.rexRefresh = "on";
  });
  changes.addEventListener("message", (event) => {
    /** @type {{error: string | null}} */
    const change = JSON.parse(event.data);
    if (change.error === null) {
      location.reload();
    } else {
      banner.textContent = change.error;
      document.body.append(banner);
    }
  });
}
