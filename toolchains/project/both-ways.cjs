import('cezve').then(({ Cache }) => {
  if (require('cezve').Cache !== Cache) throw new Error('require and import give different classes')
})
