-- Reads one page of a list. Takes a space and two bounds; 1 for reverse order; the most index
-- entries to look at; the most rows and bytes to give; and what a row is to hold:
--   'values'    its key, its value and false
--   'expiries'  its key, its value and its expiry time or false
--   'sizes'     only its size
-- Gives 1 if the range has ended, the last key that was dealt with, the size of a row that didn't
-- fit, and the rows in one array.

local space_name, from, to, reverse, most_entries, most_rows, room, content = take(8)
local space = spaces[space_name]
if not is_complete(space) then return redis.error_reply('NOINDEX in ' .. space_name) end
most_rows, room = tonumber(most_rows), tonumber(room)

local function expiry_of(name)
  local ttl = call('PTTL', name)
  if ttl < 0 then return false end
  -- This is exact, but Redis 6 lacks it.
  local at = try('PEXPIRETIME', name)
  return type(at) == 'number' and at or now() + ttl
end

local rows, count, last, gone = {}, 0, false, {}

local function page(has_ended, next_size)
  -- A replica refuses these, and can still answer.
  if gone[1] then
    try('ZREM', space.index, unpack(gone))
    try('ZREM', space.expiry, unpack(gone))
  end
  return {has_ended and 1 or 0, last, next_size, rows}
end

local keys
if reverse == '1' then
  keys = call('ZREVRANGEBYLEX', space.index, to, from, 'LIMIT', 0, most_entries)
else
  keys = call('ZRANGEBYLEX', space.index, from, to, 'LIMIT', 0, most_entries)
end

for _, key in ipairs(keys) do
  if count == most_rows then return page(false, false) end
  local name = name_of(space, key)
  if content == 'sizes' then
    local length = length_at(name)
    if length then
      count = count + 1
      rows[count] = #key + length
    end
  else
    local value = try('GET', name)
    if type(value) == 'string' then
      room = room - #key - #value
      if room < 0 then return page(false, #key + #value) end
      rows[3 * count + 1], rows[3 * count + 2] = key, value
      rows[3 * count + 3] = content == 'expiries' and expiry_of(name)
      count = count + 1
    elseif not value then
      gone[#gone + 1] = key
    end
  end
  last = key
end
return page(#keys < tonumber(most_entries), false)
