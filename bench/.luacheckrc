exclude_files = { "node_modules" }
files["benchmark/wrk.lua"] = { globals = { "setup", "init", "response", "done", "unexpected", "wrk" } }
files["peers/middleware.lua"] = { std = "ngx_lua" }
