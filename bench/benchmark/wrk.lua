-- Prints wrk's totals as JSON. With the argument "strict" it also looks at every status, which
-- slows wrk down; by itself wrk counts only those of 400 and above. A second argument names a
-- file of JSON to post.

local threads = {}
unexpected = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  if args[2] then
    wrk.method = "POST"
    wrk.headers["content-type"] = "application/json"
    wrk.body = assert(io.open(args[2], "rb")):read("*a")
  end
  if args[1] == "strict" then
    function response(status)
      if status ~= 200 then unexpected = unexpected + 1 end
    end
  end
end

function done(summary, latency)
  local errors, not_ok = summary.errors, 0
  for _, thread in ipairs(threads) do
    not_ok = not_ok + thread:get("unexpected")
  end
  print(string.format(
    '{"requests":%d,"micros":%d,"p50":%d,"p99":%d,"bad_statuses":%d,"socket_errors":%d}',
    summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
    math.max(errors.status, not_ok), errors.connect + errors.read + errors.write + errors.timeout))
end
