"""The other servers: where to find each one, and how to start it on all cores."""

import json
import os
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmark.settings import SITE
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


@dataclass(frozen=True)
class Peer:
    label: str
    needs: tuple[Path | None, ...]
    install: str
    version: Callable[[], str]
    start: Callable[[Server, str], None] | None
    """Takes the Redis URL, if the work has one. `None` for a peer that is no server."""

    def is_installed(self) -> bool:
        return all(path is not None and path.exists() for path in self.needs)


@contextmanager
def serve(name: str, redis_url: str) -> Iterator[Server]:
    start = PEERS[name].start
    assert start is not None, f"{name} is no server"
    with new_server(name) as server:
        server.port = free_port()
        start(server, redis_url)
        server.wait_for_port()
        yield server


def install_npm_packages() -> None:
    wanted = json.loads((BENCH / "package.json").read_text())["dependencies"]
    npm = find_program("npm")
    if npm and any(_package_version(name) != exact for name, exact in wanted.items()):
        progress("installing Bun and workerd with npm")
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


def _spawn_nginx(server: Server, site: str, modules: list[Path]) -> None:
    config = _fill(
        "nginx.conf",
        modules="\n".join(f"load_module {module};" for module in modules),
        # Started by root, its workers would become a user who can't read the temporary folder.
        user="user root;" if os.geteuid() == 0 else "",
        cores=CORES,
        port=server.port,
        routes=SITE / "routes",
    )
    (server.folder / "nginx.conf").write_text(config)
    (server.folder / "site.conf").write_text(site)
    server.spawn([NGINX, "-p", server.folder, "-c", "nginx.conf", "-e", "stderr"])


def _start_nginx(server: Server, _: str) -> None:
    _spawn_nginx(server, "", [])


def _start_nginx_lua(server: Server, _: str) -> None:
    _spawn_nginx(server, _fill("nginx-lua.conf", middleware=_fill("middleware.lua")), LUA_MODULES)


def _start_php(server: Server, _: str) -> None:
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


def _start_bun(server: Server, redis_url: str) -> None:
    env = {"PORT": str(server.port), "ROUTES": str(SITE / "routes"), "NODE_ENV": "production"}
    env |= {"DO_NOT_TRACK": "1"} | ({"REDIS_URL": redis_url} if redis_url else {})
    for _ in range(CORES):
        server.spawn([BUN, "--no-install", PEERS_FOLDER / "bun.js"], env)


def _start_workerd(server: Server, _: str) -> None:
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
    "bun": Peer(
        "Bun",
        (BUN, NODE_MODULES / "marked", NODE_MODULES / "mustache"),
        "npm install, in bench/",
        lambda: _packages("bun", "marked", "mustache"),
        _start_bun,
    ),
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
