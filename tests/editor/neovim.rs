//! A real editor, set up exactly as the manual says.

use crate::docs::fences;
use crate::examples::repository;
use crate::harness::*;
use std::path::Path;

/// Uses Neovim's own client, and writes what it saw to `seen.json`.
const DRIVER: &str = r#"
local function wait(what, condition)
  assert(vim.wait(60000, condition, 5), "gave up waiting for " .. what)
end
local function ask(method)
  local params = vim.lsp.util.make_position_params(0, "utf-16")
  return select(2, next(vim.lsp.buf_request_sync(0, method, params, 60000))).result
end

vim.cmd("edit " .. vim.fn.fnameescape("routes/[name].rex"))
wait("a diagnostic", function() return #vim.diagnostic.get(0) > 0 end)
local warning = vim.diagnostic.get(0)[1]
local line = vim.api.nvim_buf_get_lines(0, warning.lnum, warning.lnum + 1, true)[1]
local seen = {marked = line:sub(warning.col + 1, warning.end_col)}

vim.api.nvim_buf_set_text(0, warning.lnum, warning.col, warning.lnum, warning.end_col, {"user"})
wait("the diagnostic to go", function() return #vim.diagnostic.get(0) == 0 end)

vim.api.nvim_win_set_cursor(0, {warning.lnum + 1, warning.col})
seen.hover = ask("textDocument/hover").contents.value

if vim.lsp.buf.format then vim.lsp.buf.format({timeout_ms = 60000}) else vim.lsp.buf.formatting_sync(nil, 60000) end
vim.cmd("write")

vim.fn.cursor(1, 1)
vim.fn.search("user")
vim.lsp.buf.definition()
wait("the jump", function() return vim.fn.expand("%:t") == "_middleware.rex" end)
seen.definition = vim.api.nvim_get_current_line()
vim.fn.writefile({vim.fn.json_encode(seen)}, "seen.json")
"#;

#[test]
fn neovim_marks_a_mistake_then_hovers_formats_and_jumps() {
    let manual = std::fs::read_to_string(repository().join("docs/editors.md")).unwrap();
    let project = Project::new(&[
        ("routes/_middleware.rex", "// who\nuser = db.get('session')\n"),
        ("routes/[name].rex", "when params.name do\n['😀é',usr]\nend\n"),
        ("init.lua", &fences(&manual, "lua")[0].text),
        ("driver.lua", DRIVER),
    ]);
    let folder = Path::new(BINARY).parent().unwrap();
    let mut neovim = command("nvim");
    neovim.args(["--headless", "-n", "-i", "NONE", "-u", "init.lua"]);
    neovim.args(["-c", "luafile driver.lua", "-c", "qall!"]).current_dir(project.root());
    neovim.env("PATH", format!("{}:{}", folder.display(), std::env::var("PATH").unwrap()));
    for name in ["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"] {
        neovim.env(name, project.path(".home"));
    }
    let outcome = run(&mut neovim, "");
    assert!(project.path("seen.json").exists(), "{outcome:?}");

    let seen: Value = serde_json::from_str(&project.read("seen.json")).unwrap();
    assert_eq!(seen["marked"], "usr");
    assert_contains(seen["hover"].as_str().unwrap(), "string | none");
    assert_eq!(seen["definition"], "user = db.get('session')");
    assert_eq!(project.read("routes/[name].rex"), "when params.name do\n  ['😀é', user]\nend\n");
}
