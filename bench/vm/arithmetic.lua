-- Integer and float arithmetic, with a branch. The sum starts high enough never to be negative,
-- where Lua's % differs from Rex's.
local sum = 100
local level = 0.5
for i = 1, 20000000 do
  if i % 3 == 0 then
    sum = sum + i * 2
  else
    sum = (sum + i - 7) % 1000003
  end
  level = level * 0.5 + 1.25
end
if level > 2 then print(sum) end
