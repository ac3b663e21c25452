export default { resolve: { alias: { 'async-mutex': 'pagersim/async-mutex' } } };
