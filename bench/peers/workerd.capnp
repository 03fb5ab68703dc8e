using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [(name = "site", worker = .site)],
  # The harness passes the socket, so that a process per core can share the port.
  sockets = [(name = "http", http = (), service = "site")],
);

const site :Workerd.Worker = (
  modules = [
    (name = "workerd.js", esModule = embed "workerd.js"),
    (name = "health.js", esModule = embed "health.js"),
  ],
  compatibilityDate = "2025-06-01",
);
