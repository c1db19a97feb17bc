name: diabetes
structure: lasso
loss: squared
