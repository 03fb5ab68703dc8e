// Makes records, updates their fields, and tallies them by key and by index.
groups = ["red", "green", "blue", "black"]
tally = {red: 0, green: 0, blue: 0, black: 0}
total = 0
for round in 1..1000 do
  points = []
  for i in 0..999 do
    points.push({x: i, y: round, group: groups.(i % 4), pair: [i, 1]})
  end
  for point in points do
    point.x += point.y
    tally.(point.group) += point.pair.1
  end
  for i in 0..points.size - 1 do
    total += points.(i).x
  end
end
total + tally.blue
