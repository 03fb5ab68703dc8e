time.sleep(1000)
"rested"
