unless method == "GET" do lib.require-login(viewer) end
