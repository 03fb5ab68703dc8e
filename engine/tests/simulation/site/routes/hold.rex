// Its reply is large, and so needs room in the supervisor's memory.
text = "x"
for n in 1..19 do text += text end
text
