"""Operations on whole directories, which the step scripts call."""
