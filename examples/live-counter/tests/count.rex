assert-equal(request("GET", "/count").json, {count: 0})

for expected in 1..3 do
  assert-equal(request("POST", "/count").json, {count: expected})
end

assert-equal(request("GET", "/count").json, {count: 3})
assert(request("GET", "/").body.contains('<output id="count">3</output>'), "the page opens at the current count")
