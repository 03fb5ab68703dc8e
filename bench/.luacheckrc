exclude_files = { "node_modules" }
files["benchmark/wrk.lua"] = { globals = { "setup", "init", "request", "response", "done", "unexpected", "thread_number" } }
files["peers/middleware.lua"] = { std = "ngx_lua" }
