name: digits
structure: grid
loss: logistic
shape: [8, 8]
