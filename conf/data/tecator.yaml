name: tecator
structure: fused
loss: squared
