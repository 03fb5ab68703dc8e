-- One step of rebuilding the indexes. Takes the step's name, and a token for this rebuild.
--   'begin'   puts the token in each index; gives 0 if the server takes no writes, else 1
--   'add'     takes a space and a key for each key that was found; gives how many were missing
--   'finish'  marks the indexes as complete; gives 0 if one was lost meanwhile, else 1

local step, token = take(2)
token = MARK .. token

-- After a delete, Redis lets a script write even if its memory is full. An index can't outgrow
-- the keys, and without one a full Redis could be neither listed nor exported.
local refusal = error_of(try('DEL', prefix .. 'absent.__rex__'))

if step == 'begin' then
  if refusal then return 0 end
  for _, space in pairs(spaces) do call('ZADD', space.index, 0, token) end
  return 1
end

if step == 'add' then
  local gained = 0
  while position < #ARGV do
    local space, key = take(2)
    space = spaces[space]
    if not refusal then
      gained = gained + track(space, key)
    elseif not call('ZSCORE', space.index, key) and length_at(name_of(space, key)) then
      return redis.error_reply('INCOMPLETE keys are missing from the index, and this server ' ..
        'takes no writes; run `db reindex` on one that does (' .. refusal .. ')')
    end
  end
  return gained
end

local is_whole = true
for _, space in pairs(spaces) do
  -- Another rebuild may have finished first, and removed the token.
  is_whole = is_whole and (call('ZSCORE', space.index, token) or call('ZSCORE', space.index, MARK))
end
if not is_whole then return 0 end
for _, space in pairs(spaces) do
  call('ZADD', space.index, 0, MARK)
  call('ZREMRANGEBYLEX', space.index, '(' .. MARK, '+')
end
return 1
