// Integer and float arithmetic, with a branch.
sum = 100
level = 0.5
for i in 1..20000000 do
  when i % 3 == 0 do
    sum += i * 2
  else
    sum = (sum + i - 7) % 1000003
  end
  level = level * 0.5 + 1.25
end
when level > 2 do sum end
