"""The other servers: where to find each one, and how to start it on all cores."""

import json
import os
import socket
import sqlite3
import subprocess
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmark.conduit import SIGNING_KEY
from benchmark.settings import SITE, STREAMS_SITE, App
from harness import BENCH, CORES, LOOPBACK
from harness.command import progress
from harness.processes import Server, find_program, free_port, new_server
from harness.report import version

PEERS_FOLDER = BENCH / "peers"
NODE_MODULES = BENCH / "node_modules"
BUN, WORKERD = NODE_MODULES / ".bin/bun", NODE_MODULES / ".bin/workerd"
NGINX = find_program("nginx")
PHP_FPM = find_program("php-fpm", *(f"php-fpm8.{minor}" for minor in range(9, -1, -1)))
LUA = find_program("lua5.4")
LUA_MODULES = [
    Path(f"/usr/lib/nginx/modules/{name}_module.so") for name in ("ndk_http", "ngx_http_lua")
]
PHP_CHILDREN_PER_CORE = 2
JOBS_AT_ONCE = 64
# By default Bun has 256 under way at once, and the others wait.
MANY_FETCHES = {"BUN_CONFIG_MAX_HTTP_REQUESTS": "4096"}
UPSTREAM_BODY = "x" * 1000


@dataclass(frozen=True)
class Backends:
    """The app that the servers run, and what it needs behind them."""

    app: App = SITE
    redis_url: str = ""
    upstream_port: int = 0
    postgres_url: str = ""
    sqlite_sync: str = "full"


@dataclass(frozen=True)
class Peer:
    label: str
    needs: tuple[Path | None, ...]
    install: str
    version: Callable[[], str]
    start: Callable[[Server, Backends], None] | None
    """`None` for a peer that is no server."""

    def is_installed(self) -> bool:
        return all(path is not None and path.exists() for path in self.needs)


@contextmanager
def serve(name: str, backends: Backends) -> Iterator[Server]:
    start = PEERS[name].start
    assert start is not None, f"{name} is no server"
    with new_server(name) as server:
        server.port = free_port()
        start(server, backends)
        server.wait_for_port()
        yield server


def install_npm_packages() -> None:
    wanted = json.loads((BENCH / "package.json").read_text())["dependencies"]
    npm = find_program("npm")
    if npm and any(_package_version(name) != exact for name, exact in wanted.items()):
        progress("installing the JavaScript peers with npm")
        command = [str(npm), "install", "--no-audit", "--no-fund", "--no-update-notifier"]
        subprocess.run(command, cwd=BENCH, stdout=subprocess.DEVNULL, check=False)


def _package_version(name: str) -> str | None:
    manifest = NODE_MODULES / name / "package.json"
    return json.loads(manifest.read_text())["version"] if manifest.exists() else None


def _packages(*names: str) -> str:
    return ", ".join(f"{name} {_package_version(name)}" for name in names)


def _version(label: str, program: Path | None) -> str:
    return f"{label} {version(program, '-v')}" if program else label


def _fill(template: str, **values: object) -> str:
    text = (PEERS_FOLDER / template).read_text()
    for name, value in values.items():
        text = text.replace(f"@{name.upper()}@", str(value))
    return text


def _spawn_nginx(
    server: Server, site: str, modules: list[Path], upstream: str = "", cores: int = CORES
) -> None:
    config = _fill(
        "nginx.conf",
        modules="\n".join(f"load_module {module};" for module in modules),
        # Started by root, its workers would become a user who can't read the temporary folder.
        user="user root;" if os.geteuid() == 0 else "",
        cores=cores,
        upstream=upstream,
        port=server.port,
        routes=SITE.project / "routes",
    )
    (server.folder / "nginx.conf").write_text(config)
    (server.folder / "site.conf").write_text(site)
    server.spawn([NGINX, "-p", server.folder, "-c", "nginx.conf", "-e", "stderr"])


@contextmanager
def serve_upstream() -> Iterator[int]:
    """One nginx process that answers everything with 1 kB. Gives its port."""
    with new_server("upstream") as server:
        server.port = free_port()
        _spawn_nginx(server, f'location / {{ return 200 "{UPSTREAM_BODY}"; }}', [], cores=1)
        server.wait_for_port()
        yield server.port


@contextmanager
def serve_model() -> Iterator[int]:
    """One Bun process that answers with a stream of events. Gives its port."""
    with new_server("model") as server:
        server.port = free_port()
        _spawn_bun(server, Backends(), "model.js", 1)
        server.wait_for_port()
        yield server.port


def _start_nginx(server: Server, backends: Backends) -> None:
    if backends.app is STREAMS_SITE:
        _spawn_nginx(server, _fill("nginx-files.conf", folder=server.folder), [])
        return
    if not backends.upstream_port:
        _spawn_nginx(server, "", [])
        return
    address = f"{LOOPBACK}:{backends.upstream_port}"
    upstream = (
        f"upstream upstream {{ server {address}; keepalive 64; keepalive_requests 1000000; }}"
    )
    _spawn_nginx(server, _fill("nginx-proxy.conf"), [], upstream)


def _start_nginx_lua(server: Server, _: Backends) -> None:
    _spawn_nginx(server, _fill("nginx-lua.conf", middleware=_fill("middleware.lua")), LUA_MODULES)


def _start_php(server: Server, _: Backends) -> None:
    config = server.folder / "php-fpm.conf"
    children = PHP_CHILDREN_PER_CORE * CORES
    config.write_text(_fill("php-fpm.conf", folder=server.folder, children=children))
    server.spawn(
        [PHP_FPM, "--allow-to-run-as-root", "-y", config, "-c", PEERS_FOLDER / "php.ini"],
        # Leaves out the system's extensions, each of which would add to every request.
        env={"PHP_INI_SCAN_DIR": ""},
    )
    server.wait_until((server.folder / "fpm.sock").exists, "PHP-FPM's socket")
    _spawn_nginx(server, _fill("nginx-php.conf", folder=server.folder, peers=PEERS_FOLDER), [])


def _spawn_bun(server: Server, backends: Backends, script: str, processes: int) -> None:
    env = {
        "PORT": str(server.port),
        "ROUTES": str(SITE.project / "routes"),
        "NODE_ENV": "production",
    }
    env |= {"DO_NOT_TRACK": "1", "CONCURRENCY": str(JOBS_AT_ONCE // processes)}
    env |= {"REDIS_URL": backends.redis_url} if backends.redis_url else {}
    env |= {"POSTGRES_URL": backends.postgres_url, "SQLITE_SYNC": backends.sqlite_sync}
    env |= {"SIGNING_KEY": SIGNING_KEY, "UPSTREAM": f"http://{LOOPBACK}:{backends.upstream_port}"}
    env |= MANY_FETCHES
    # Processes that set up a new file at the same moment would fail on each other's lock.
    with closing(sqlite3.connect(server.folder / "bun.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        for migration in backends.app.migrations():
            database.executescript(migration.read_text())
    for _ in range(processes):
        server.spawn([BUN, "--no-install", PEERS_FOLDER / script], env)


def _bun_peer(label: str, processes: int, *packages: str, script: str = "") -> Peer:
    """It runs the race's app, unless it has a `script` of its own."""
    return Peer(
        label,
        (BUN, *(NODE_MODULES / package for package in packages)),
        "npm install, in bench/",
        lambda: _packages("bun", *packages),
        lambda server, backends: _spawn_bun(
            server, backends, script or backends.app.bun_script, processes
        ),
    )


def _start_workerd(server: Server, _: Backends) -> None:
    for _core in range(CORES):
        with socket.create_server((LOOPBACK, server.port), reuse_port=True) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            descriptor = listener.fileno()
            command = [WORKERD, "serve", PEERS_FOLDER / "workerd.capnp"]
            server.spawn([*command, f"--socket-fd=http={descriptor}"], pass_fds=[descriptor])


PEERS = {
    "nginx": Peer(
        "nginx", (NGINX,), "apt install nginx-light", lambda: _version("nginx", NGINX), _start_nginx
    ),
    "nginx-lua": Peer(
        "nginx+Lua",
        (NGINX, *LUA_MODULES),
        "apt install nginx-light libnginx-mod-http-lua",
        lambda: _version("nginx", NGINX),
        _start_nginx_lua,
    ),
    "bun": _bun_peer("Bun", CORES, "mustache"),
    # Bun's channels don't reach across processes, and processes wait for each other's SQLite lock.
    "one-bun": _bun_peer("Bun, one process", 1, "mustache"),
    "bullmq": _bun_peer("BullMQ", CORES, "bullmq", "ioredis", script="bullmq.js"),
    "workerd": Peer(
        "workerd",
        (WORKERD,),
        "npm install, in bench/",
        lambda: _packages("workerd"),
        _start_workerd,
    ),
    "php": Peer(
        "PHP-FPM",
        (NGINX, PHP_FPM),
        "apt install nginx-light php-fpm",
        lambda: _version("PHP", PHP_FPM),
        _start_php,
    ),
    "lua": Peer("Lua 5.4", (LUA,), "apt install lua5.4", lambda: _version("Lua", LUA), None),
}
