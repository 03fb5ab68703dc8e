-- Whether a range holds this many live keys. Those that it held are known to be there still.
local function has_count(space, from, to, count)
  if not is_complete(space) then return false end
  local entries = call('ZLEXCOUNT', space.index, from, to)
  if entries <= count then return entries == count end
  -- The extra entries may be of keys that have expired, or were deleted from outside.
  local live = 0
  repeat
    local keys = call('ZRANGEBYLEX', space.index, from, to, 'LIMIT', 0, 1000)
    for _, key in ipairs(keys) do
      if length_at(name_of(space, key)) then live = live + 1 end
      if live > count then return false end
      from = '(' .. key
    end
  until #keys < 1000
  return live == count
end

-- Takes the numbers of values and of ranges. Then for each value its name, 1 if it should exist,
-- and what it should be; and for each range its space, bounds and count. Gives the index, from 0,
-- of the first that is otherwise, or false. `before_ranges`, if given, is called if there are any.
local function failed_check(before_ranges)
  local values, ranges = take(2)
  if before_ranges and ranges ~= '0' then before_ranges() end
  local failed = false
  for index = 0, values - 1 do
    local name, exists, expected = take(3)
    if not failed then
      local value = try('GET', name)
      if type(value) ~= 'string' then value = false end
      if value ~= (exists == '1' and expected) then failed = index end
    end
  end
  for index = 0, ranges - 1 do
    local space, from, to, count = take(4)
    if not failed and not has_count(spaces[space], from, to, tonumber(count)) then
      failed = values + index
    end
  end
  return failed
end

