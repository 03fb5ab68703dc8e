-- Gathers a group's changes to the indexes. One command for many keys costs Redis far less than one
-- for each, and a job makes a dozen such changes.

-- Lua can pass only a few thousand arguments at once.
local MOST_ARGUMENTS = 1000

-- For each space, whether each changed key now exists.
local index_changes = {[spaces.user] = {}, [spaces.system] = {}}

local function call_in_parts(command, name, arguments)
  for first = 1, #arguments, MOST_ARGUMENTS do
    call(command, name, unpack(arguments, first, math.min(first + MOST_ARGUMENTS - 1, #arguments)))
  end
end

-- Call it before an index is read, and before the script ends.
local function update_indexes()
  for space, changes in pairs(index_changes) do
    local added, removed = {}, {}
    for key, exists in pairs(changes) do
      if exists then
        local count = #added
        added[count + 1], added[count + 2] = '0', key
      else
        removed[#removed + 1] = key
      end
    end
    call_in_parts('ZADD', space.index, added)
    call_in_parts('ZREM', space.index, removed)
    call_in_parts('ZREM', space.expiry, removed)
    index_changes[space] = {}
  end
end

