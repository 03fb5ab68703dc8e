-- Sends the requests of a file in turn, and prints wrk's totals as JSON.
--
-- usage: strict|fast FILE START
-- strict: also looks at every status, which slows wrk down. By itself wrk counts only those of
--   400 and above.
-- FILE: whole HTTP requests, each followed by a zero byte.
-- START: where in the file to begin, from 0 to 1.

local threads = {}
unexpected = 0

function setup(thread)
  table.insert(threads, thread)
  thread:set("thread_number", #threads)
end

function init(args)
  local requests = {}
  for text in assert(io.open(args[2], "rb")):read("*a"):gmatch("(%Z+)%z") do
    table.insert(requests, text)
  end
  -- Steps of the golden ratio keep any number of threads far apart.
  local at = math.floor((tonumber(args[3]) + thread_number * 0.618) * #requests)
  function request()
    at = at % #requests + 1
    return requests[at]
  end
  if args[1] == "strict" then
    function response(status)
      if status ~= 200 and status ~= 201 then unexpected = unexpected + 1 end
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
