text = "x"
for n in 1..20 do text += text end
text
