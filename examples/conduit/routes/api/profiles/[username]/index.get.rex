{profile: profile}
