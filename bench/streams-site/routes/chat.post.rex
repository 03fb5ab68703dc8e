// Passes a model's tokens on as they come, changed.
up = http.open(config.upstream, {method: "POST", body: body})
unless up.status == 200 do res.abort(502) end
while token = http.read-event(up) do
  unless res.event(token.data.upper()) do break end
end
