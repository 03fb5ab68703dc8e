turns = 0
while true do turns += 1 end
