count = number.parse(query.count)
[jobs.enqueue(query.name, number.parse(query.entries)) for n in 1..count].0
