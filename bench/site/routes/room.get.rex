res.websocket("room", {channels: ["room"]})
