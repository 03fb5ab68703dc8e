count = number.parse(query.count)
unless count > 0 do res.abort(422) end
[jobs.enqueue(query.name, number.parse(query.entries)) for n in 1..count].0
