-- After the three arguments of every script, takes the most bytes to give, and names. Gives their
-- values, or the size of them all if that is too much. It has no use for the prelude.

local room, size, values = tonumber(ARGV[4]), 0, {}
for first = 5, #ARGV, 32 do
  local last = math.min(first + 31, #ARGV)
  if size <= room then
    local part = redis.call('MGET', unpack(ARGV, first, last))
    for index = 1, #part do
      local value = part[index]
      values[first - 5 + index] = value
      if value then size = size + #value end
    end
  else
    for at = first, last do
      local length = redis.pcall('STRLEN', ARGV[at])
      if type(length) == 'number' then size = size + length end
    end
  end
end
return size <= room and values or size
