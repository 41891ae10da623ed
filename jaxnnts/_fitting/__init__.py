"""One data set in, one certified, differentiable result out."""
