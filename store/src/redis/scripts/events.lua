-- Numbers the events that are kept, by the rules of `event.rs`.

-- A Lua number holds these exactly, but would print them rounded.
local function digits(number) return string.format('%.0f', number) end

-- Takes nothing and a whole message, or for a kept event its life in milliseconds, its data, its
-- channel, and the life of its counter.
local function read_message()
  local life, text = take(2)
  if life == '' then return {text = text} end
  local channel, counter_life = take(2)
  return {text = text, channel = channel, life = life, counter_life = tonumber(counter_life)}
end

local function read_counter(key)
  local name = name_of(spaces.system, key)
  local value = try('GET', name)
  local first, last = (type(value) == 'string' and value or ''):match('^(%d+) (%d+)$')
  first = first or digits(now() * 1000)
  return {first = first, last = tonumber(last) or first - 1, life = call('PTTL', name)}
end

-- Completes the messages of kept events, and gives the changes that store them. It writes nothing.
local function number_events(messages)
  local changes, counters = {}, {}
  local function set(key, value, life)
    changes[#changes + 1] = {space = spaces.system, key = key, value = value, expiry = '+' .. life}
  end
  for _, message in ipairs(messages) do
    if message.life then
      local key = 'event:' .. message.channel
      local counter = counters[key] or read_counter(key)
      counters[key] = counter
      counter.last, counter.life = counter.last + 1, math.max(counter.life, message.counter_life)
      counter.value = counter.first .. ' ' .. digits(counter.last)
      set(key .. string.format(' %016.0f', counter.last), message.text, message.life)
      local address = message.channel .. '\0' .. counter.value
      message.text = #address .. ':' .. address .. message.text
    end
  end
  for key, counter in pairs(counters) do set(key, counter.value, digits(counter.life)) end
  return changes
end

