-- After the three arguments of every script, takes the most bytes to give, and names. Gives for each
-- its value, false if it is absent, or its size if it doesn't fit. It has no use for the prelude.
-- The reply ends soon after a value that doesn't fit, and is empty if any name is of no string.

local room, cells, absent = tonumber(ARGV[4]), {}, {}
for first = 5, #ARGV, 32 do
  local part = redis.call('MGET', unpack(ARGV, first, math.min(first + 31, #ARGV)))
  local all_fit = true
  for index = 1, #part do
    local value = part[index]
    if not value then
      absent[#absent + 1] = ARGV[first + index - 1]
    elseif #value > room then
      value, all_fit = #value, false
    else
      room = room - #value
    end
    cells[first - 5 + index] = value
  end
  if not all_fit then break end
end
if absent[1] and redis.call('EXISTS', unpack(absent)) > 0 then return {} end
return cells
