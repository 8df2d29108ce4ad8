"""Works out the orders that bring an account to a day's weights. It imports no numerical library.

The package is not called `orders`, because `lamv.orders` is the function.
"""
