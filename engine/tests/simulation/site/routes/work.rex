for n in 1..30000 do x = n end
"done"
