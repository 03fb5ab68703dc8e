-- Makes records, updates their fields, and tallies them by key and by index.
local groups = {"red", "green", "blue", "black"}
local tally = {red = 0, green = 0, blue = 0, black = 0}
local total = 0
for round = 1, 1000 do
  local points = {}
  for i = 0, 999 do
    points[#points + 1] = {x = i, y = round, group = groups[i % 4 + 1], pair = {i, 1}}
  end
  for _, point in ipairs(points) do
    point.x = point.x + point.y
    tally[point.group] = tally[point.group] + point.pair[2]
  end
  for i = 1, #points do
    total = total + points[i].x
  end
end
print(total + tally.blue)
