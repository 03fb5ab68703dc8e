-- After the three arguments of every script, takes the most bytes to give, and names. Gives their
-- values, or the size of them all if that is too much. It has no use for the prelude.
-- A name that is of no string counts as absent, but with `wants_strings` the reply is then nil.

local room, size, values = tonumber(ARGV[4]), 0, {}
for first = 5, #ARGV, 32 do
  local last = math.min(first + 31, #ARGV)
  if size <= room then
    local part = redis.call('MGET', unpack(ARGV, first, last))
    local absent = {}
    for index = 1, #part do
      local value = part[index]
      values[first - 5 + index] = value
      if value then size = size + #value else absent[#absent + 1] = ARGV[first + index - 1] end
    end
    if wants_strings and absent[1] and redis.call('EXISTS', unpack(absent)) > 0 then return nil end
  else
    for at = first, last do
      local length = redis.pcall('STRLEN', ARGV[at])
      if type(length) == 'number' then size = size + length end
    end
  end
end
return size <= room and values or size
